"""The colours that still figures and widgets share."""

# Okabe and Ito's hues, which stay distinct under the common forms of colour blindness.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
AMBER = "#E69F00"
SKY = "#56B4E9"
GREY = "#7A828A"
INK = "#22282E"

CYCLE = (BLUE, ORANGE, GREEN, PURPLE, AMBER, SKY, GREY)
