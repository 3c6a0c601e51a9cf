package tests

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
)

// vtpe is the path of the program under test.
var vtpe string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "vtpe-tests-")
	if err == nil {
		defer os.RemoveAll(dir)
		err = build(dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func build(dir string) error {
	vtpe = filepath.Join(dir, "vtpe")
	args := []string{"build", "-buildvcs=false", "-o", vtpe}
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "vtpe/cmd/vtpe")...).CombinedOutput(); err != nil {
		return fmt.Errorf("build vtpe: %w\n%s", err, out)
	}
	// A race ends a daemon at once, so that it counts even in one that is later killed.
	if err := os.Setenv("GORACE", "halt_on_error=1 atexit_sleep_ms=0"); err != nil {
		return err
	}
	return os.Chmod(dir, 0o755) // one test runs it without root
}
