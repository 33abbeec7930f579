"""The serial link to a transducer board."""
