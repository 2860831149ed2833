"""A product's terms, a policy's amounts, policy time, mortality, and the rules of one date."""
