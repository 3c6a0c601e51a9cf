package release

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

// vtpe is the path of today's program.
var vtpe string

func TestMain(m *testing.M) { labtest.Main(m, &vtpe) }

// A version is a source tree and the program built from it.
type version struct{ tree, binary string }

var buildRelease = sync.OnceValues(func() (v version, err error) {
	// Without -trimpath, Go's build cache is keyed by a package's directory. So the tree stays at one path.
	cache, err := os.UserCacheDir()
	if err != nil {
		return v, err
	}
	v.tree = filepath.Join(cache, "vtpe", "release-"+labtest.Release)
	v.binary = filepath.Join(v.tree, "bin", "vtpe")
	if err := extract(v.tree); err != nil {
		return v, err
	}
	return v, run(v.tree, "go", "build", "-buildvcs=false", "-ldflags=-s", "-o", v.binary, "./cmd/vtpe")
})

// versions makes the test parallel, and returns the two versions.
func versions(t *testing.T) (released, today version) {
	t.Helper()
	t.Parallel()
	labtest.NeedRelease(t)
	released, err := buildRelease()
	rig.Must(t, err)
	return released, version{labtest.Root(t), vtpe}
}

// extract puts the released tree at a path, whole or not at all, unless it is there.
func extract(tree string) error {
	if exists(tree) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(tree), 0o755); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp(filepath.Dir(tree), "extract-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(scratch)
	archive := filepath.Join(scratch, "tree.tar")
	if err := run("../..", "git", "archive", "--prefix=tree/", "--output", archive, labtest.Release); err != nil {
		return err
	}
	if err := run(scratch, "tar", "-xf", archive); err != nil {
		return err
	}
	err = os.Rename(filepath.Join(scratch, "tree"), tree)
	if errors.Is(err, fs.ErrExist) { // another run was faster
		return nil
	}
	return err
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// withoutCgo is how the daemon is built, so that all share one compilation of each package.
func withoutCgo() []string { return append(os.Environ(), "CGO_ENABLED=0") }

func run(dir, name string, args ...string) error {
	cmd := exec.Command(name, args...)
	cmd.Dir, cmd.Env = dir, withoutCgo()
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return nil
}
