"""Radio tracking from the Earth: stations, the two-way link, and its noise."""
