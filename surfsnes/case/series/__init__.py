"""Series and profiles, from files as agencies, loggers and spreadsheets write them."""
