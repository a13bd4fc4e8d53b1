"""The kits of a blinded trial: the stock that its log leaves, packing lists, and what is needed."""
