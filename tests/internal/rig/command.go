package rig

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"vtpe/internal/lab"
)

// A Shell runs vtpe's commands inside a host, as its operator would.
type Shell struct {
	T      testing.TB
	Host   *lab.Host
	Binary string
	Env    []string // the whole environment
}

// Command returns a command that has not started.
func (s Shell) Command(args ...string) *exec.Cmd {
	cmd := exec.Command(s.Binary, args...)
	cmd.Env = append([]string{}, s.Env...)
	return cmd
}

// Try returns what a command prints. If it fails, the error is what it says.
func (s Shell) Try(args ...string) (string, error) {
	var out, errs bytes.Buffer
	cmd := s.Command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	p, err := s.Host.Spawn(cmd)
	if err == nil {
		err = p.Wait()
	}
	if err != nil {
		err = fmt.Errorf("%w: %s", err, &errs)
	}
	return out.String(), err
}

// Prints waits until a command prints a line for each pattern, in order, and
// returns its output. A pattern is a regular expression for a whole line, in
// which one space stands for any number.
func (s Shell) Prints(command string, patterns ...string) (out string) {
	s.T.Helper()
	Eventually(s.T, func() (err error) {
		if out, err = s.Try(strings.Fields(command)...); err != nil {
			return fmt.Errorf("vtpe %s: %w", command, err)
		}
		missing := patterns
		for line := range strings.Lines(out) {
			cells := strings.Join(strings.Fields(line), " ")
			if len(missing) > 0 && regexp.MustCompile("^(?:"+missing[0]+")$").MatchString(cells) {
				missing = missing[1:]
			}
		}
		if len(missing) > 0 {
			return fmt.Errorf("vtpe %s has no line %q in its place:\n%s", command, missing[0], out)
		}
		return nil
	})
	s.T.Logf("vtpe %s\n%s", command, out)
	return out
}

// Lists is Prints for a table that has just these rows.
func (s Shell) Lists(command string, rows ...string) {
	s.T.Helper()
	Eventually(s.T, func() error {
		if out := s.Prints(command, rows...); strings.Count(out, "\n") != 1+len(rows) {
			return fmt.Errorf("vtpe %s has more than %d rows:\n%s", command, len(rows), out)
		}
		return nil
	})
}

// JSON decodes the output of a command with --json, which must have no null in it.
func (s Shell) JSON(command string, into any) {
	s.T.Helper()
	out, err := s.Try(append(strings.Fields(command), "--json")...)
	Must(s.T, err, json.Unmarshal([]byte(out), into))
	if strings.Contains(out, "null") {
		s.T.Errorf("vtpe %s --json has a null:\n%s", command, out)
	}
}

// Refuses checks that a command fails, prints nothing, and has each of the phrases in its error.
func (s Shell) Refuses(command string, phrases ...string) {
	s.T.Helper()
	out, err := s.Try(strings.Fields(command)...)
	for _, phrase := range phrases {
		if err == nil || out != "" || !strings.Contains(err.Error(), phrase) {
			s.T.Errorf("vtpe %s prints %q and ends with %v, want an error with %q", command, out, err, phrase)
		}
	}
}
