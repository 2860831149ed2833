"""From quotes to a market: the curve from par rates, Hull-White from swaptions, then Heston from options."""
