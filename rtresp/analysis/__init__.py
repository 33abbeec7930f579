"""From a name and some options to an analysed night. The command line is a skin over this."""
