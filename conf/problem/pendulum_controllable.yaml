# Dann, Neumann and Peters' constants. With no clipping, the Riccati policy is the optimum.
_target_: offce.problems.pendulum.Pendulum
mass: 0.5
length: 0.6
gamma: 0.95
noise_variance: 0.01
clipped: false
start_scale: 0.1
behaviour: riccati
behaviour_variance: 1.0
spread: 0.5
bound: 500
