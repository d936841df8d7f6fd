apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: dhmm
spec:
  cluster: dhmm
  minimum: 4 # A new worker compiles its kernels and fills its cache, so keep some.
  maximum: 64
