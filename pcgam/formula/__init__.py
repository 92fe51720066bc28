"""From the text of a formula to its parts, and from an expression to its values.

No text is ever passed to ``eval``: expressions are interpreted from an allow-list, and formulaic
sees only placeholders.
"""
