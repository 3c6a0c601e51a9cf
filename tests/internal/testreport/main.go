// Command testreport reads the output of "go test -json" and prints what plain
// "go test" would: a line for each package, and the output of each test that fails.
// It ends with the tests that were skipped, and why.
//
// A test may skip for lack of ../shared or of the release's git history. Where
// CI=true, any other skip makes it exit with status 1. Whether the tests passed
// is for the status of "go test" to say, so run the two with pipefail.
package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"vtpe/internal/lab/labtest"
)

func main() {
	if err := run(os.Stdin, os.Stdout, os.Getenv("CI") == "true"); err != nil {
		fmt.Fprintln(os.Stderr, "FAIL:", err)
		os.Exit(1)
	}
}

// An event is one line of input: see "go doc test2json".
type event struct{ Action, Package, Test, Output string }

type report struct {
	out     io.Writer
	running map[string]map[string][]string // the output so far, by package and test
	skipped map[string][]string            // the tests, by reason
}

func run(in io.Reader, out io.Writer, ci bool) error {
	r := report{out, map[string]map[string][]string{}, map[string][]string{}}
	lines := bufio.NewScanner(in)
	for lines.Scan() {
		var e event
		if err := json.Unmarshal(lines.Bytes(), &e); err != nil {
			e = event{Output: lines.Text() + "\n"}
		}
		if e.Test == "" {
			r.packageEvent(e)
		} else {
			r.testEvent(e)
		}
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("read the output of go test: %w", err)
	}
	unexpected := r.listSkips()
	if unexpected && ci {
		return errors.New("CI=true allows a skip only for lack of ../shared or of the release's git history")
	}
	return nil
}

func (r report) packageEvent(e event) {
	if e.Action == "fail" || strings.HasPrefix(e.Output, "FAIL\t") {
		// A crash or a timeout is in the output of a test that never ended.
		unfinished := r.running[e.Package]
		for _, test := range slices.Sorted(maps.Keys(unfinished)) {
			r.printFailure(e.Package, test, unfinished[test])
		}
		delete(r.running, e.Package)
	}
	if e.Output != "PASS\n" {
		fmt.Fprint(r.out, e.Output)
	}
}

// progress matches the lines that "go test" prints only with -v.
var progress = regexp.MustCompile(`^\s*(=== (RUN|PAUSE|CONT|NAME)|--- (PASS|SKIP):) `)

func (r report) testEvent(e event) {
	if r.running[e.Package] == nil {
		r.running[e.Package] = map[string][]string{}
	}
	tests := r.running[e.Package]
	switch e.Action {
	case "output":
		if !progress.MatchString(e.Output) {
			tests[e.Test] = append(tests[e.Test], e.Output)
		}
	case "pass":
		delete(tests, e.Test)
	case "fail":
		r.printFailure(e.Package, e.Test, tests[e.Test])
		delete(tests, e.Test)
	case "skip":
		reason := skipReason(tests[e.Test])
		r.skipped[reason] = append(r.skipped[reason], e.Package+" "+e.Test)
		delete(tests, e.Test)
	}
}

func (r report) printFailure(pkg, test string, output []string) {
	fmt.Fprintf(r.out, "=== %s %s\n%s", pkg, test, strings.Join(output, ""))
}

var logLine = regexp.MustCompile(`^\s+\S+\.go:\d+: (.+)`)

// skipReason returns the last message that a test logged.
func skipReason(output []string) string {
	for _, line := range slices.Backward(output) {
		if match := logLine.FindStringSubmatch(line); match != nil {
			return match[1]
		}
	}
	return "no reason given"
}

// listSkips prints the skipped tests, and reports whether any of them ought to have run.
func (r report) listSkips() (unexpected bool) {
	if len(r.skipped) == 0 {
		fmt.Fprintln(r.out, "No test was skipped.")
	}
	for _, reason := range slices.Sorted(maps.Keys(r.skipped)) {
		heading := "Skipped"
		if reason != labtest.NoShared && reason != labtest.NoRelease {
			heading, unexpected = "SKIPPED, BUT OUGHT TO RUN", true
		}
		fmt.Fprintf(r.out, "%s: %s\n", heading, reason)
		for _, test := range slices.Sorted(slices.Values(r.skipped[reason])) {
			fmt.Fprintf(r.out, "    %s\n", test)
		}
	}
	return unexpected
}
