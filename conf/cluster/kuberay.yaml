# A KubeRay job. It needs an image with offce installed, and a volume claim for the results: see docs/cluster.md.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: offce
spec:
  entrypoint: python -m sweeps.run +exp=paper ray=cluster out=/results/paper
  shutdownAfterJobFinishes: true
  backoffLimit: 2 # a retry finds the finished runs on the volume, and does only the rest
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: { mode: token } # KubeRay 1.5.1 or later then makes one token, and gives it to every pod
    headGroupSpec:
      rayStartParams: { num-cpus: "0", disable-usage-stats: "true" }
      template:
        spec:
          securityContext: { fsGroup: 100 } # the group of the image's user, so that it can write to the volume
          containers:
            - name: head
              image: YOUR_IMAGE
              resources:
                limits: { cpu: "2", memory: 8Gi }
              volumeMounts:
                - { name: results, mountPath: /results }
          volumes:
            - name: results
              persistentVolumeClaim: { claimName: offce-results }
    workerGroupSpecs:
      - groupName: workers
        replicas: 4
        minReplicas: 4
        maxReplicas: 4
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: YOUR_IMAGE
                resources:
                  limits: { cpu: "8", memory: 8Gi }
