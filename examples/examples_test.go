package examples

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

func TestThePELoads(t *testing.T) {
	data, err := os.ReadFile("pe.yaml")
	if err != nil {
		t.Fatal(err)
	}
	canonical, err := server.Load(data, router.Check)
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`"prefix": "10.1.128.0/17"`, `"delay-threshold-ns": "20000000"`, `"vtpe-bgp:VT_IPV4"`} {
		if !strings.Contains(string(canonical), want) {
			t.Errorf("no %s in\n%s", want, canonical)
		}
	}
}

func TestTheYAMLInTheDocsLoads(t *testing.T) {
	pages, _ := filepath.Glob("../docs/*.md") // the pattern is sound
	blocks := 0
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for _, block := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(text, -1) {
			blocks++
			if _, err := server.Load(block[1], router.Check); err != nil {
				t.Errorf("%s: %v in\n%s", page, err, block[1])
			}
		}
	}
	if blocks == 0 {
		t.Error("the docs have no YAML")
	}
}
