"""A person at a phone's width, who has only a keyboard."""

import re

from playwright.sync_api import expect

WIDTH = 360


class Phone:
    def __init__(self, page, keep):
        self.page, self.keep = page, keep

    def reach(self, target):
        """Tab to it."""
        element = target.element_handle()
        for _ in range(60):
            if element.evaluate("element => element === document.activeElement"):
                return self.page
            self.page.keyboard.press("Tab")
        raise AssertionError(f"{target} cannot be reached")

    def _go(self, role, name):
        self.reach(self.page.get_by_role(role, name=name, exact=True))
        with self.page.expect_navigation():
            self.page.keyboard.press("Enter")
        assert self.page.evaluate("document.documentElement.scrollWidth") <= WIDTH
        self.keep(self.page)
        return self

    def follow(self, name):
        return self._go("link", name)

    def press(self, name):
        return self._go("button", name)

    def type(self, label, text):
        self.reach(self.page.get_by_label(label, exact=True)).keyboard.type(text)
        return self

    def tick(self, label):
        self.reach(self.page.get_by_role("checkbox", name=label)).keyboard.press("Space")
        return self

    def choose(self, label):
        wanted = self.page.get_by_role("radio", name=label, exact=True)
        self.reach(self.page.get_by_role("radio").first).keyboard.press("Space")
        for _ in range(8):
            if wanted.is_checked():
                return self
            self.page.keyboard.press("ArrowDown")
        raise AssertionError(f"{label} cannot be chosen")

    def open(self, summary):
        self.reach(self.page.locator("summary", has_text=summary)).keyboard.press("Enter")
        return self

    def sees(self, text):
        expect(self.page.locator("main")).to_contain_text(text)
        return self


def pages_in_print(page):
    return len(re.findall(rb"/Type /Page\b", page.pdf(format="A4")))
