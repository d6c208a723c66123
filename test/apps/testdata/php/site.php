<?php
// A job is a visitor's session. The page shows how many visits it has had.
session_start();
$_SESSION['visits'] = ($_SESSION['visits'] ?? 0) + 1;
echo $_SESSION['job'] ??= $_GET['job'], ' ', $_SESSION['visits'];

if ($_GET['step'] === 'login') {
    session_regenerate_id(true);
} elseif ($_GET['step'] === 'logout') {
    file_put_contents(getenv('LEDGER'), "{$_SESSION['job']}\n", FILE_APPEND);
    session_destroy();
}
