// Package manifests decodes the manifests as strictly as an API server does. It
// is a module of its own, to keep Kubernetes out of slotway's dependencies.
package manifests

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	autoscalingv2 "k8s.io/api/autoscaling/v2"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
)

func strictDecoder(t *testing.T) runtime.Decoder {
	scheme := runtime.NewScheme()
	groups := runtime.NewSchemeBuilder(appsv1.AddToScheme, autoscalingv2.AddToScheme, corev1.AddToScheme, policyv1.AddToScheme)
	if err := groups.AddToScheme(scheme); err != nil {
		t.Fatal(err)
	}
	return json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
}

func TestManifestsDecodeStrictly(t *testing.T) {
	decoder := strictDecoder(t)
	paths, err := filepath.Glob("../../../deploy/kubernetes/*.yaml")
	if err != nil || len(paths) == 0 {
		t.Fatal("no manifests found", err)
	}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		for document := range strings.SplitSeq(string(content), "\n---\n") {
			if _, err := runtime.Decode(decoder, []byte(document)); err != nil {
				t.Errorf("%s: %v", path, err)
			}
			misspelt := strings.Replace(document, "\nspec:", "\nSpec:", 1)
			if _, err := runtime.Decode(decoder, []byte(misspelt)); !runtime.IsStrictDecodingError(err) {
				t.Errorf("%s: a misspelt field gave %v", path, err)
			}
		}
	}
}
