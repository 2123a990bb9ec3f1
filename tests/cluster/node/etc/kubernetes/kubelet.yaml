apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
# Open to the cluster's own network namespace, which nothing else can reach.
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
clusterDNS: [10.99.0.1]
clusterDomain: cluster.local
