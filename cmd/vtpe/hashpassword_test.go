package main

import (
	"bytes"
	"strings"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func TestHashPassword(t *testing.T) {
	for input, ok := range map[string]bool{"two words": true, "two words\r\n": true, "\n": false, "café\n": false} {
		var out bytes.Buffer
		c := newHashPasswordCommand()
		c.SetArgs([]string{})
		c.SetIn(strings.NewReader(input))
		c.SetOut(&out)
		c.SetErr(&out)
		err := c.Execute()
		matches := bcrypt.CompareHashAndPassword(bytes.TrimSpace(out.Bytes()), []byte("two words")) == nil
		if (err == nil) != ok || matches != ok {
			t.Errorf("%q: %v, %s", input, err, &out)
		}
	}
}
