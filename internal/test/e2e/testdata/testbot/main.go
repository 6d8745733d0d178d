// Command testbot is the bot of the end-to-end tests. Files in its release say how it behaves.
package main

import (
	"fmt"
	"log"
	"net/http"
	"os"
)

func main() {
	unless := func(file string) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			if _, err := os.Stat(file); err == nil {
				w.WriteHeader(http.StatusInternalServerError)
			}
			fmt.Fprint(w, os.Getenv("BWAA_HEAD"))
		}
	}
	http.Handle("/", unless("down"))
	http.Handle("/full", unless("degraded"))
	http.HandleFunc("/env/{name}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, os.Getenv(r.PathValue("name")))
	})
	http.HandleFunc("/file", func(w http.ResponseWriter, r *http.Request) {
		text, err := os.ReadFile(r.FormValue("path"))
		if err != nil {
			text = []byte(err.Error())
		}
		_, _ = w.Write(text)
	})
	http.HandleFunc("/exit", func(http.ResponseWriter, *http.Request) { os.Exit(7) })
	http.HandleFunc("/quit", func(http.ResponseWriter, *http.Request) { os.Exit(0) })
	log.Fatal(http.ListenAndServe("127.0.0.1:"+os.Getenv("PORT"), nil))
}
