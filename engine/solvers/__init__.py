"""How expectations are taken. A solver knows no contract but through `engine.contracts.dates`."""
