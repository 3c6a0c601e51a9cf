package router

import (
	"log/slog"
	"testing"

	"vtpe/internal/label"
	"vtpe/internal/statedir"
)

func TestLabelsAreAllocatedWhileTheDiskStallsAndStoredBeforeUse(t *testing.T) {
	dir, err := statedir.Open(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer dir.Close()
	log, disk := slog.New(slog.DiscardHandler), make(chan struct{})
	start := func() (*label.Pool, *reservation) {
		reserved := &reservation{log: log, writeFile: func(name string, data []byte) error {
			<-disk
			return dir.WriteFile(name, data)
		}}
		pool, _, err := openLabels(dir, reserved, log)
		if err != nil {
			t.Fatal(err)
		}
		return pool, reserved
	}

	pool, first := start()
	var last uint32
	for range 5000 {
		last, _ = pool.Allocate()
	}
	close(disk)
	first.sync()

	pool, second := start()
	if l, _ := pool.Allocate(); l <= last {
		t.Errorf("label %d after a restart, and the run before got to %d", l, last)
	}
	first.writers.Wait()
	second.writers.Wait()
}
