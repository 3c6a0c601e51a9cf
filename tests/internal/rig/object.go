package rig

import (
	"encoding/json"
	"fmt"

	"vtpe/internal/lab"
)

// Object parses a part of a configuration that a test has written as JSON, or panics.
func Object(text string) (o lab.Object) {
	if err := json.Unmarshal([]byte(text), &o); err != nil {
		panic(fmt.Errorf("%w in %s", err, text))
	}
	return o
}
