"""Jobs: searches that are submitted to a Ray or Slurm cluster, and run there unattended.

submitting.py sends a job, and job.py follows it and fetches its results. Both work through
on_ray.py or on_slurm.py. allocation.py, slurm_nodes.py and head_commands.py run on the cluster.
"""
