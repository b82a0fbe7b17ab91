"""The hardware drivers that looprig ships."""
