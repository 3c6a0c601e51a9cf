package examples

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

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
