"""What tracks show: the film's defects, runs and tumbles, and the measures of swimming."""
