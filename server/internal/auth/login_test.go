package auth

import (
	"context"
	"testing"

	"golang.org/x/crypto/bcrypt"
)

func TestAPasswordThatWasAcceptedIsNotHashedAgain(t *testing.T) {
	hash, err := bcrypt.GenerateFromPassword([]byte("right"), bcrypt.MinCost)
	if err != nil {
		t.Fatal(err)
	}
	a := New("", false)
	if ok, err := a.verify(t.Context(), "ops", "right", string(hash)); !ok {
		t.Fatal("refused:", err)
	}

	a.hashing <- struct{}{} // from now on, whatever would hash must give up
	impatient, cancel := context.WithCancel(t.Context())
	cancel()
	if ok, err := a.verify(impatient, "ops", "right", string(hash)); !ok {
		t.Error("the same password again:", err)
	}
	if ok, err := a.verify(impatient, "ops", "wrong", string(hash)); ok || err == nil {
		t.Errorf("another password: %v, %v", ok, err)
	}
}
