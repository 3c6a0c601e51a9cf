package router

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"

	"vtpe/internal/label"
	"vtpe/internal/statedir"
)

const labelsFile = "labels.json"

// storedLabels says where allocation goes on after a restart. Peers may still be sending on the
// labels before it, which must not come to mean another customer.
type storedLabels struct {
	Next uint32 `json:"next"`
}

func openLabels(dir *statedir.Dir, log *slog.Logger) (*label.Pool, error) {
	var stored storedLabels
	data, err := dir.ReadFile(labelsFile)
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s is damaged: %w", dir.Path(labelsFile), err)
	}
	return label.NewPool(label.Options{Start: cmp.Or(stored.Next, label.FirstDynamic), Reserve: func(next uint32) {
		data, err := json.Marshal(storedLabels{Next: next})
		if err == nil {
			err = dir.WriteFile(labelsFile, data)
		}
		if err != nil {
			log.Error("cannot record which labels are in use: a restart may reuse them at once", "cause", err)
		}
	}}), nil
}
