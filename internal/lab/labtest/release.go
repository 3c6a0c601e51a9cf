package labtest

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Release is the commit whose promises later versions keep.
const Release = "047578931f827a9bfc8e62b0c957ca29f1fc5b15"

// NeedRelease skips the test, in CI too, in a copy whose git history lacks the release.
func NeedRelease(t testing.TB) {
	t.Helper()
	if !hasCommit(t, Root(t), Release) {
		t.Skip(NoRelease)
	}
}

// hasCommit fails the test if git cannot tell.
func hasCommit(t testing.TB, root, commit string) bool {
	t.Helper()
	if _, err := os.Stat(filepath.Join(root, ".git")); errors.Is(err, fs.ErrNotExist) {
		return false
	}
	NeedTool(t, "git")
	const noSuchObject = 1 // other failures end with 128
	out, err := exec.Command("git", "-C", root, "cat-file", "-e", commit).CombinedOutput()
	var exit *exec.ExitError
	if errors.As(err, &exit) && exit.ExitCode() == noSuchObject {
		return false
	}
	if err != nil {
		t.Fatalf("git cat-file: %v\n%s", err, out)
	}
	return true
}
