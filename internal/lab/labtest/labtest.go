// Package labtest states what a test needs from the machine it runs on.
//
// A test that lacks root, a tool or a kernel feature is skipped on a
// developer's machine. Where CI=true it fails instead, so that a green run
// means that everything ran. Only two things may be absent in CI too: the
// outside test files, and the release's git history.
package labtest

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// The reasons for a skip that CI allows. "make test" knows them by their text.
const (
	NoShared  = "needs the outside test files, and there is no ../shared"
	NoRelease = "needs the release, which this copy's git history lacks"
)

// Missing ends a test for want of something that CI must provide.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf(format+" (CI=true forbids skipping)", args...)
	}
	t.Skipf(format, args...)
}

// NeedRoot ends the test unless it runs as root.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "needs root")
	}
}

// NeedTool ends the test unless the named program is on PATH.
func NeedTool(t testing.TB, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil {
		Missing(t, "needs %s: %v", name, err)
	}
}

// Root returns the directory that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the working directory")
		}
		dir = parent
	}
}

// Shared returns the path of an outside test file, kept in the directory
// "shared" beside the repository. Those files are not ours to ship, so without
// that directory the test is skipped, in CI too. With it, an absent file is a failure.
func Shared(t testing.TB, rel string) string {
	t.Helper()
	dir := filepath.Join(Root(t), "..", "shared")
	if _, err := os.Lstat(dir); errors.Is(err, fs.ErrNotExist) {
		t.Skip(NoShared)
	}
	path := filepath.Join(dir, rel)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("../shared lacks a test file: %v", err)
	}
	return path
}
