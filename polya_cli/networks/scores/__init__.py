"""The scores by which nodes can be ranked. They follow from the ties alone, with neither weight nor direction."""
