package examples

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"vtpe/internal/lab/labtest"
)

func TestPromtoolAcceptsTheRulesAndTheirCases(t *testing.T) {
	labtest.NeedTool(t, "promtool")
	for _, command := range []string{
		"check config prometheus/prometheus.yaml",
		"check rules --lint-fatal prometheus/alerts.yaml prometheus/contract.yaml",
		"test rules prometheus/alerts_test.yaml prometheus/outage_test.yaml prometheus/contract_test.yaml",
	} {
		if out, err := exec.Command("promtool", strings.Fields(command)...).CombinedOutput(); err != nil {
			t.Errorf("promtool %s: %v\n%s", command, err, out)
		}
	}
}

func TestTheReleasedAlertsFireInAnOutage(t *testing.T) {
	labtest.NeedTool(t, "promtool")
	labtest.NeedRelease(t)
	rules, err := exec.Command("git", "show", labtest.Release+":examples/prometheus/alerts.yaml").Output()
	if err != nil {
		t.Fatal("git show:", err)
	}
	cases, err := os.ReadFile("prometheus/outage_test.yaml")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	for name, text := range map[string][]byte{"alerts.yaml": rules, "cases.yaml": cases} {
		if err := os.WriteFile(filepath.Join(dir, name), text, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	out, err := exec.Command("promtool", "test", "rules", filepath.Join(dir, "cases.yaml")).CombinedOutput()
	if err != nil {
		t.Errorf("promtool: %v\n%s", err, out)
	}
}

func TestEveryAlertHasACaseThatFiresAndOneThatIsQuiet(t *testing.T) {
	var files struct {
		Groups []struct{ Rules []struct{ Alert string } }
		Tests  []struct {
			Cases []struct {
				Alertname string
				Fired     []any `yaml:"exp_alerts"`
			} `yaml:"alert_rule_test"`
		}
	}
	for _, name := range []string{"prometheus/alerts.yaml", "prometheus/alerts_test.yaml"} {
		text, err := os.ReadFile(name)
		if err == nil {
			err = yaml.Unmarshal(text, &files)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	fires, quiet := map[string]bool{}, map[string]bool{}
	for _, test := range files.Tests {
		for _, c := range test.Cases {
			if len(c.Fired) > 0 {
				fires[c.Alertname] = true
			} else {
				quiet[c.Alertname] = true
			}
		}
	}
	if len(files.Groups) == 0 {
		t.Fatal("no rules")
	}
	for _, group := range files.Groups {
		for _, rule := range group.Rules {
			if name := rule.Alert; name != "" && (!fires[name] || !quiet[name]) {
				t.Errorf("%s: fires in a case: %v; is quiet in one: %v", name, fires[name], quiet[name])
			}
		}
	}
}
