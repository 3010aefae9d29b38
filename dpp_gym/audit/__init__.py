"""Playing agents beside their honest twins, and the words that follow from that.

`gathering` plays until it has frozen `findings`, and `verdict` turns those into words without any
play. `budget` says how many episodes anything gets.
"""
