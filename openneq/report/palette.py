"""Okabe and Ito's colours. Line styles and markers repeat whatever a colour says."""

BLUE, VERMILION, ORANGE, GREY, BLACK = "#0072B2", "#D55E00", "#E69F00", "#767676", "#222222"
SERIES = BLUE, VERMILION, "#009E73", "#CC79A7", ORANGE, "#56B4E9"
