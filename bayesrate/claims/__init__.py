"""How large one claim may be: the shape of the fitted claims, large losses, and the cap between them."""
