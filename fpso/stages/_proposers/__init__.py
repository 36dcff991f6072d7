"""The default strategy's stages, which place particles themselves.

| proposer | its parts |
|---|---|
| `trust_region` | `region`, `local_model`, `model_steps`, `subproblem` |
| `covariance` | `distribution`, `lagrangian` |
| `differential_evolution`, `axis_search` | |
| `turns`, which divides the particles among the others | |
"""
