"""The Okabe–Ito palette, which readers with any colour vision can tell apart, and the tones of a map."""

BLUE, ORANGE, GREEN, RED, GREY, BLACK = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#777777", "#000000"
COLOURS = (BLUE, RED, GREEN, "#cc79a7", ORANGE, "#56b4e9", BLACK, GREY)

HARDWARE = (BLUE, RED, GREEN, "#56b4e9", BLACK)
"""Of each type of link. Orange marks a choice, grey a standby, and pink the backbone."""
FIBRE = "#cc79a7"
PASSED_OVER = "#999999"
BUILDING, BUILDING_EDGE = "#e6e1d8", "#b9b2a5"
