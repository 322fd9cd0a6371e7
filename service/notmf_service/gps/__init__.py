"""From a fleet's GPS pings to speeds and trips. None of this runs in the server."""
