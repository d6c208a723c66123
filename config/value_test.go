package config

import "testing"

func TestSizes(t *testing.T) {
	for text, want := range map[string]Size{"0": 0, "010": 10, "1k": 1000, "1kb": 1024, "2 mi": 2 << 20, "1.5gb": 3 << 29, "1tb": 1 << 40} {
		got, err := parseSize(text)
		equal(t, err, nil)
		equal(t, got, want)
		again, _ := parseSize(got.String())
		equal(t, again, want)
	}
	for _, text := range []string{"", "mb", "-1", "1,5gb", "1.024", "1e3", "5 bits"} {
		_, err := parseSize(text)
		failsWith(t, err, "want a size")
	}
	_, err := parseSize("9999999999gb")
	failsWith(t, err, "at most")
}

func TestWholeNumbers(t *testing.T) {
	for text, want := range map[string]int{"010": 10, "20_000": 20000} {
		got, _ := parseInt(text)
		equal(t, got, want)
	}
	for text, want := range map[string]string{"20.000": "whole number", "20,000": "whole number", "99999999999999999999": "out of range"} {
		_, err := parseInt(text)
		failsWith(t, err, want)
	}
}

func TestASocketsSchemeTakesAnyCaseAndItsPathKeepsIt(t *testing.T) {
	cfg := mustLoad(t, Sources{File: write(t, "seeds: a:1\nlisten: UNIX:/run/Redis.sock\nsocket_mode: 0660")})
	equal(t, cfg.Listen, []string{"unix:/run/Redis.sock"})
	equal(t, cfg.SocketMode, "0660")
}
