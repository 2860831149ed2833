"""The whole book in other markets: stress tests, key rates and the trading grid."""
