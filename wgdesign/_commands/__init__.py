"""The commands, and the jobs behind them that join several stages and fill a design's folder."""
