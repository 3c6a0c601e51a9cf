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
	for _, want := range []string{
		`"prefix": "10.1.128.0/17"`,
		`"delay-threshold-ns": "20000000"`,
		`"vtpe-bgp:VT_IPV4"`,
	} {
		if !strings.Contains(string(canonical), want) {
			t.Errorf("no %s in\n%s", want, canonical)
		}
	}
}

func TestTheRecipesLoad(t *testing.T) {
	for _, name := range []string{"trunk.yaml", "wireguard-1.yaml", "wireguard-2.yaml"} {
		data, err := os.ReadFile(name)
		if err == nil {
			_, err = server.Load(data, router.Check)
		}
		if err != nil {
			t.Errorf("%s: %v", name, err)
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

func TestTheConfigurationInGettingStartedLoads(t *testing.T) {
	page, err := os.ReadFile("../docs/getting-started.md")
	if err != nil {
		t.Fatal(err)
	}
	file := regexp.MustCompile(`(?s)<<END\n(.*)\nEND\n`).FindSubmatch(page)
	hosts := regexp.MustCompile(`(CORE=.*)#`).FindAllSubmatch(page, -1)
	if file == nil || len(hosts) != 2 {
		t.Fatal("the page has no file for two hosts")
	}
	for _, host := range hosts {
		variables := map[string]string{}
		for _, word := range strings.Fields(string(host[1])) {
			name, value, _ := strings.Cut(word, "=")
			variables[name] = value
		}
		text := os.Expand(string(file[1]), func(name string) string { return variables[name] })
		if _, err := server.Load([]byte(text), router.Check); err != nil {
			t.Errorf("%v in\n%s", err, text)
		}
	}
}
