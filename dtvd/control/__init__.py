"""What the vibrator may do: modes, alarms, scheduler, gate and the controller. Pure and causal."""
