<?php
// Each visitor goes from one web server to the other, so only Redis links the visits.
$sites = explode(' ', getenv('SITES'));

for ($job = 0; $job < (int) getenv('JOBS'); $job++) {
    $cookie = '';
    $visits = ['arrive' => 1, 'login' => 2, 'browse' => 3, 'logout' => 4, 'return' => 1];
    foreach (array_keys($visits) as $i => $step) {
        $context = stream_context_create(['http' => ['header' => "Cookie: $cookie"]]);
        $page = file_get_contents($sites[$i % count($sites)] . "/?job=$job&step=$step", false, $context);
        if ($page !== "$job $visits[$step]") {
            echo "visitor $job, $step: got '$page'\n";
            exit(1);
        }
        if (preg_match('/PHPSESSID=[^;]+/', implode("\n", $http_response_header), $match)) {
            $cookie = $match[0];
        }
    }
}
echo 'PHP ', PHP_VERSION, ', phpredis ', phpversion('redis'), "\n";
