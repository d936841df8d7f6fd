# Whoever reaches a scheduler or a worker can run code on it. Only the cluster's own pods may, and
# the operator, here in the namespace dask-operator.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dhmm-dask
spec:
  podSelector:
    matchLabels: { dask.org/cluster-name: dhmm }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { dask.org/cluster-name: dhmm }
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: dask-operator }
          podSelector:
            matchLabels: { app.kubernetes.io/name: dask-kubernetes-operator }
      ports: [{ port: 8786 }, { port: 8787 }]
