"""Finding what is wrong with a feed: faulty sensors, anomalies and changes of unit."""
