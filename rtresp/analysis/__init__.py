"""From a name and some options to an analysed night."""
