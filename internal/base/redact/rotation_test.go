package redact

import (
	"fmt"
	"testing"
)

func TestARotationForgetsOnlyOldTokens(t *testing.T) {
	r := NewRotation("first-secret")
	r.Add("second-secret")
	for i := range 100 {
		r.AddToken(fmt.Sprintf("token-%03d", i))
	}
	got := r.Redactor.String("first-secret second-secret token-035 token-036 token-099")
	if want := "[secret] [secret] token-035 [secret] [secret]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}
