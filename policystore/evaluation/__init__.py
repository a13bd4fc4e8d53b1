"""How a design performs in a scenario: exactly (`exact`) or by simulation (`simulation`).

Both describe finished trials as `Trials`, analyse them with the same estimators and tests, and
average with the same `Tally`. They differ in where the trials and their weights come from.
"""
