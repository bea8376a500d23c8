"""From a suite to stored rows.

`plan` lists the jobs, `runner` cuts them into tasks, and `workers` runs each in a `worker_process`, where `measure`
times and certifies it. `store` and `folder` keep the rows and the plan, and `results` reads them back.
"""
