package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"vtpe/internal/lab/labtest"
)

const sample = "vtpe/tests/internal/testreport/testdata"

// The input is what the go command prints for the tests in testdata.
func TestReport(t *testing.T) {
	const ok, failed, outside = "ok  \t" + sample, "FAIL\t" + sample, "Skipped: " + labtest.NoShared
	for name, c := range map[string]struct {
		tests     string
		shared    bool // there is a ../shared, but it is empty
		want      []string
		failsInCI bool
	}{
		"a pass":    {tests: "Passes", want: []string{ok, "No test was skipped.\n"}},
		"a failure": {tests: "Passes|Fails", want: []string{"--- FAIL: TestFails/sub", "2 is not 3", failed}},
		"a crash":   {tests: "Crashes", want: []string{"panic: out of the blue", failed}},
		"a plain copy": {tests: "Needs", want: []string{
			ok, outside + "\n    " + sample + " TestNeedsShared\n", "Skipped: " + labtest.NoRelease,
		}},
		"a missing file": {tests: "NeedsShared", shared: true, want: []string{"shared/absent", failed}},
		"another skip": {tests: "Hides", failsInCI: true, want: []string{
			ok, "OUGHT TO RUN: not today\n    " + sample + " TestHides/sub\n", "OUGHT TO RUN: no reason given",
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			events := runSample(t, c.tests, c.shared)
			for _, ci := range []bool{false, true} {
				var out strings.Builder
				err := run(bytes.NewReader(events), &out, ci)
				if (err != nil) != (ci && c.failsInCI) {
					t.Errorf("with CI=%t the error is %v", ci, err)
				}
				got := out.String()
				for _, want := range c.want {
					if !strings.Contains(got, want) {
						t.Errorf("the report lacks %q:\n%s", want, got)
					}
				}
				if regexp.MustCompile("chatter|PASS|=== RUN").MatchString(got) {
					t.Errorf("the report is verbose:\n%s", got)
				}
			}
		})
	}
}

// runSample runs tests of testdata as if in a copy of the repository that has no git history.
func runSample(t *testing.T, tests string, shared bool) (events []byte) {
	t.Helper()
	root := filepath.Join(t.TempDir(), "vtpe")
	if err := os.Mkdir(root, 0o700); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(root, "go.mod"), nil, 0o600); err != nil {
		t.Fatal(err)
	}
	if shared {
		if err := os.Mkdir(filepath.Join(root, "..", "shared"), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	cmd := exec.Command("go", "test", "-json", "-vet=off", "-count=1", "-run", tests, "-exec", "env -C "+root, sample)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0")
	cmd.Stderr = t.Output()
	events, err := cmd.Output()
	if len(events) == 0 {
		t.Fatal("go test printed nothing:", err)
	}
	return events
}
