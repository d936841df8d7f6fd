# Whoever reaches a scheduler or a worker can run code on it. Only these pods may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dhmm
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: dhmm }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: dhmm }
