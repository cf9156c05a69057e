"""Black-box maximisers with an ask/tell interface. Nothing here knows of MDPs."""
