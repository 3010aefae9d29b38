"""PPO, and the policies that it leaves."""
