package statedir

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, path string) *Dir {
	t.Helper()
	d, err := Open(path)
	check(t, err)
	t.Cleanup(func() { d.Close() })
	return d
}

func wantFiles(t *testing.T, path string, want map[string]string) {
	t.Helper()
	entries, err := os.ReadDir(path)
	check(t, err)
	got := map[string]string{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(path, e.Name()))
		check(t, err)
		got[e.Name()] = string(data)
	}
	if !maps.Equal(got, want) {
		t.Errorf("the directory has %q, want %q", got, want)
	}
}

func TestFilesOutliveTheHandle(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "state")
	d := open(t, path)
	check(t, os.WriteFile(d.Path(".a.new"), []byte("left by a crash"), 0o600))
	check(t, errors.Join(
		d.WriteFile("a", []byte("one")), d.WriteFile("b", nil), d.Remove("b"), d.Remove("b"), d.Close(),
	))
	if err := d.WriteFile("a", nil); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("a write without the lock: %v", err)
	}
	wantFiles(t, path, map[string]string{"format": "1\n", "a": "one"})

	d = open(t, path)
	if data, err := d.ReadFile("a"); string(data) != "one" {
		t.Errorf("got %q, %v", data, err)
	}
	if _, err := d.ReadFile("b"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a removed file: %v", err)
	}
}

func TestAFailedStepLeavesTheOldFile(t *testing.T) {
	path, refusal := t.TempDir(), errors.New("no")
	d := open(t, path)
	check(t, d.WriteFile("a", []byte("old")))
	err := d.WriteFileIf("a", []byte("new"), func() error {
		return errors.Join(refusal, d.WriteFile("b", []byte("meanwhile")))
	})
	if !errors.Is(err, refusal) {
		t.Errorf("got %v", err)
	}
	wantFiles(t, path, map[string]string{"format": "1\n", "a": "old", "b": "meanwhile"})
}

func TestOneDaemonAtATime(t *testing.T) {
	path := t.TempDir()
	first := open(t, path)
	for range 2 { // a refusal must not release the lock
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), path+": in use") {
			t.Errorf("got %v", err)
		}
	}
	check(t, first.Close())
	open(t, path)
}

func TestANewerOrDamagedDirectoryIsRefusedUntouched(t *testing.T) {
	for want, files := range map[string]map[string]string{
		"format 2 is newer":                     {"format": "2\n", "running.json": "?"},
		`damaged: the file "format" holds ""`:   {"format": ""},
		`damaged: the file "format" holds "v1"`: {"format": "v1"},
		"damaged: it has running.json":          {"running.json": "{}"},
	} {
		path := t.TempDir()
		for name, text := range files {
			check(t, os.WriteFile(filepath.Join(path, name), []byte(text), 0o600))
		}
		if _, err := Open(path); err == nil || !strings.Contains(err.Error(), path+": "+want) {
			t.Errorf("got %v, want %s", err, want)
		}
		wantFiles(t, path, files)
	}
}
